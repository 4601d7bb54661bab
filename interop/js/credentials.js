// The storage that the SDK's OAuth support asks of an application.
import { randomUUID } from 'node:crypto';

export class Credentials {
  #verifier;
  #discovery;

  /** `saved` is the `saved` of an earlier run: `client`, `tokens`, both or neither. */
  constructor(redirectUrl, saved = {}) {
    this.redirectUrl = redirectUrl;
    this.saved = saved;
    this.clientMetadata = {
      client_name: 'TypeScript interop client',
      application_type: 'native',
      redirect_uris: [redirectUrl],
      grant_types: ['authorization_code', 'refresh_token'],
      response_types: ['code'],
      token_endpoint_auth_method: 'none',
    };
  }

  state() { return randomUUID(); }
  clientInformation() { return this.saved.client; }
  saveClientInformation(client) { this.saved.client = client; }
  tokens() { return this.saved.tokens; }
  saveTokens(tokens) { this.saved.tokens = tokens; }
  codeVerifier() { return this.#verifier; }
  saveCodeVerifier(verifier) { this.#verifier = verifier; }
  discoveryState() { return this.#discovery; }
  saveDiscoveryState(discovery) { this.#discovery = discovery; }

  /** The SDK throws after this call, and the caller then sends the user to `pending`. */
  redirectToAuthorization(url) { this.pending = url; }

  invalidateCredentials(what) {
    if (what === 'all' || what === 'client') delete this.saved.client;
    if (what === 'all' || what === 'tokens') delete this.saved.tokens;
    if (what === 'all' || what === 'verifier') this.#verifier = undefined;
    if (what === 'all' || what === 'discovery') this.#discovery = undefined;
  }
}
