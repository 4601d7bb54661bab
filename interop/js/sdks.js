// The two major versions of the official SDK, by the protocol version that each speaks.
export const sdks = {
  '2025-11-25': async () => ({
    ...(await import('@modelcontextprotocol/sdk/client/index.js')),
    ...(await import('@modelcontextprotocol/sdk/client/streamableHttp.js')),
    finishAuth: (transport, query) => transport.finishAuth(query.get('code')),
  }),
  '2026-07-28': async () => ({
    ...(await import('@modelcontextprotocol/client')),
    options: { versionNegotiation: { mode: 'auto' } },
    // Given the whole query, this version checks iss too.
    finishAuth: (transport, query) => transport.finishAuth(query),
  }),
};
