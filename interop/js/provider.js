// Runs oidc-provider on loopback. Its argument is a harness.ProviderConfig as JSON.
// It prints its issuer once it listens, and ends when stdin closes.
// POST /rotate replaces the signing key, and POST /issued lists every token response so far.
import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { createServer } from 'node:http';

import Provider from 'oidc-provider';

import { interact } from './interactions.js';
import { listen, loopbackFetch } from './loopback.js';
import { Records } from './records.js';

const {
  port, noRegistration, noRefresh, client, opaque, resource, tenant, scopes = [], tokenSeconds = 3600,
} = JSON.parse(process.argv[2] ?? '{}');

const day = 24 * 60 * 60;
const cookieKey = randomUUID();
const issued = [];
const server = createServer();
const issuer = await listen(server, Number(port ?? 0));

function signingKey() {
  const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  return { ...privateKey.export({ format: 'jwk' }), kid: randomUUID(), alg: 'RS256', use: 'sig' };
}

function confidential({ id, secret, redirectURIs = [] }) {
  const signsIn = redirectURIs.length > 0;
  return {
    client_id: id,
    client_secret: secret,
    redirect_uris: redirectURIs,
    response_types: signsIn ? ['code'] : [],
    grant_types: signsIn ? ['authorization_code', 'refresh_token'] : [],
  };
}

// A Provider's keys are fixed, so a rotation creates a new Provider with the same records.
function newProvider() {
  const provider = new Provider(issuer, {
    adapter: Records,
    jwks: { keys: [signingKey()] },
    cookies: { keys: [cookieKey] },
    fetch: loopbackFetch,
    clients: client ? [confidential(client)] : [],
    scopes: ['openid', 'offline_access', ...scopes],
    // The SDK registers with the first challenge's scope, and a client held to that could never step up.
    extraClientMetadata: { properties: ['scope'], validator: (_ctx, _key, _value, metadata) => { delete metadata.scope; } },
    claims: { openid: ['sub'], email: ['email', 'email_verified'] },
    findAccount: (_, sub) => ({ accountId: sub, claims: () => ({ sub, email: `${sub}@example.com`, email_verified: true }) }),
    extraTokenClaims: () => (tenant ? { tid: tenant } : undefined),
    issueRefreshToken: (_, asker) => !noRefresh && asker.grantTypeAllowed('refresh_token'),
    expiresWithSession: () => false,
    ttl: { AccessToken: tokenSeconds, IdToken: tokenSeconds, RefreshToken: day, Grant: day, Session: day, Interaction: day },
    renderError: (ctx, out) => { ctx.body = out; },
    features: {
      devInteractions: { enabled: false },
      rpInitiatedLogout: { enabled: false },
      registration: { enabled: !noRegistration },
      introspection: { enabled: true, allowedPolicy: (_, asker) => asker.clientId === client?.id },
      revocation: { enabled: true, allowedPolicy: (_, asker, token) => asker.clientId === token.clientId },
      resourceIndicators: {
        defaultResource: () => resource,
        useGrantedResource: () => true,
        getResourceServerInfo: (_, audience) => ({ audience, scope: scopes.join(' '), accessTokenFormat: opaque ? 'opaque' : 'jwt' }),
      },
    },
  });
  provider.on('server_error', (_, error) => console.error(error));
  provider.on('grant.success', (ctx) => issued.push(ctx.body));
  return { provider, handle: provider.callback() };
}

let current = newProvider();

server.on('request', (request, response) => {
  if (request.method === 'POST' && request.url === '/rotate') {
    current = newProvider();
    response.end();
  } else if (request.method === 'POST' && request.url === '/issued') {
    response.end(JSON.stringify(issued));
  } else if (request.url.startsWith('/interaction/')) {
    interact(current.provider, request, response).catch((error) => response.writeHead(400).end(String(error)));
  } else {
    current.handle(request, response);
  }
});

// Exiting when stdin closes leaves no provider behind, even if the test is killed.
process.stdin.on('end', () => process.exit()).resume();
console.log(`issuer ${issuer}`);
