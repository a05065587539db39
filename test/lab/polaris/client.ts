export interface ClientCredentials {
  clientId: string;
  clientSecret: string;
}

export const ALL_ROLES = 'PRINCIPAL_ROLE:ALL';

/** `uri` ends in /api/catalog. */
export async function fetchToken(uri: string, client: ClientCredentials): Promise<string> {
  const body = new URLSearchParams({
    grant_type: 'client_credentials',
    client_id: client.clientId,
    client_secret: client.clientSecret,
    scope: ALL_ROLES,
  });
  const response = await fetch(`${uri}/v1/oauth/tokens`, { method: 'POST', body });
  if (!response.ok) throw new Error(`${uri} gave ${client.clientId} no token: ${response.status}`);
  return ((await response.json()) as { access_token: string }).access_token;
}

/** Makes a catalog, and a principal of the same name with every right on it. */
export async function provision(
  server: { uri: string; managementUri: string; root: ClientCredentials },
  catalog: { name: string; properties: object; storageConfigInfo: object },
): Promise<ClientCredentials> {
  async function call(method: string, path: string, body: object): Promise<string> {
    // A token for each call, since a suite may have made tokens last only a second.
    const token = await fetchToken(server.uri, server.root);
    const response = await fetch(`${server.managementUri}/v1/${path}`, {
      method,
      headers: { authorization: `Bearer ${token}`, 'content-type': 'application/json' },
      body: JSON.stringify(body),
    });
    const text = await response.text();
    if (!response.ok) throw new Error(`${method} ${path} gave ${response.status}: ${text}`);
    return text;
  }

  const { name } = catalog;
  await call('POST', 'catalogs', { catalog: { type: 'INTERNAL', ...catalog } });
  const principal = await call('POST', 'principals', { principal: { name } });
  await call('POST', 'principal-roles', { principalRole: { name } });
  await call('POST', `catalogs/${name}/catalog-roles`, { catalogRole: { name } });
  await call('PUT', `principals/${name}/principal-roles`, { principalRole: { name } });
  await call('PUT', `principal-roles/${name}/catalog-roles/${name}`, { catalogRole: { name } });
  for (const privilege of ['CATALOG_MANAGE_CONTENT', 'CATALOG_MANAGE_ACCESS']) {
    const grant = { type: 'catalog', privilege };
    await call('PUT', `catalogs/${name}/catalog-roles/${name}/grants`, { grant });
  }
  const { clientId, clientSecret } = JSON.parse(principal).credentials;
  return { clientId, clientSecret };
}
