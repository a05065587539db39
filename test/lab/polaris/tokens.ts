import { randomBytes } from 'node:crypto';
import type { Request, Response } from '../support/http.ts';
import { json } from './api.ts';
import type { Caller, Principal, Realm } from './model.ts';

const TOKEN_EXCHANGE = 'urn:ietf:params:oauth:grant-type:token-exchange';

interface Session {
  principal: Principal;
  /** Role names, or ALL. */
  scope: string[];
}

/** Issues and checks bearer tokens. */
export class Tokens {
  readonly #issued = new Map<string, Session & { expiresAt: number }>();
  readonly #realm: Realm;
  readonly #lifetimeSeconds: number;

  constructor(realm: Realm, lifetimeSeconds: number) {
    this.#realm = realm;
    this.#lifetimeSeconds = lifetimeSeconds;
  }

  /** The token endpoint. */
  grant(request: Request): Response {
    const form = new URLSearchParams(request.body.toString());
    const grantType = form.get('grant_type');
    if (grantType !== 'client_credentials' && grantType !== TOKEN_EXCHANGE) {
      return refusal(400, 'unsupported_grant_type');
    }
    const { authorization } = request.headers;
    const { id, secret } = clientOf(form, authorization);
    if (secret === undefined) {
      if (!authorization) return refusal(400, 'invalid_client');
      const session = this.#session(form.get('subject_token') ?? '');
      return session ? this.#issue(session) : refusal(400, 'invalid_request');
    }

    const scope = (form.get('scope') ?? '').split(' ');
    if (!scope.every((each) => /^PRINCIPAL_ROLE:./.test(each)))
      return refusal(400, 'invalid_scope');
    const principal = this.#realm.principalWithClientId(id);
    if (!principal?.secrets.includes(secret)) return refusal(401, 'unauthorized_client');
    return this.#issue({ principal, scope: scope.map((each) => each.replace(/^\w+:/, '')) });
  }

  /** Roles are looked up now, so a change takes effect on tokens that are already out. */
  authenticate(authorization = ''): Caller | undefined {
    const session = this.#session(/^Bearer (.+)$/i.exec(authorization)?.[1] ?? '');
    if (!session) return undefined;
    const { principal, scope } = session;
    if (principal.mustRotate) return { principal, roles: [] };
    if (scope.includes('ALL')) return { principal, roles: [...principal.roles] };
    const roles = [...principal.roles].filter((role) => scope.includes(role.entity.name));
    return roles.length === new Set(scope).size ? { principal, roles } : undefined;
  }

  #session(token: string): Session | undefined {
    const session = this.#issued.get(token);
    if (!session || Date.now() >= session.expiresAt) return undefined;
    const { principal } = session;
    return this.#realm.principals.get(principal.entity.name) === principal ? session : undefined;
  }

  #issue(session: Session): Response {
    const token = randomBytes(24).toString('base64url');
    this.#issued.set(token, { ...session, expiresAt: Date.now() + this.#lifetimeSeconds * 1000 });
    return json(200, {
      access_token: token,
      token_type: 'bearer',
      issued_token_type: 'urn:ietf:params:oauth:token-type:access_token',
      expires_in: this.#lifetimeSeconds,
    });
  }
}

function clientOf(form: URLSearchParams, authorization = ''): { id?: string; secret?: string } {
  const secret = form.get('client_secret');
  if (secret !== null) return { id: form.get('client_id') ?? undefined, secret };
  const basic = Buffer.from(/^Basic (.+)$/.exec(authorization)?.[1] ?? '', 'base64').toString();
  return /^(?<id>[^:]*):(?<secret>.*)$/s.exec(basic)?.groups ?? {};
}

const refusal = (status: number, error: string) =>
  json(status, { error, error_description: 'No token was issued', error_uri: null });
