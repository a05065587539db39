"""Takes a principal through its life with Polaris's own client, and prints what it saw."""

import json
import sys

from apache_polaris.sdk import catalog as c
from apache_polaris.sdk import management as m

SERVER = json.load(sys.stdin)


def token_for(client_id, client_secret):
    oauth = c.IcebergOAuth2API(c.ApiClient(c.Configuration(host=SERVER["uri"])))
    return oauth.get_token(
        grant_type="client_credentials",
        client_id=client_id,
        client_secret=client_secret,
        scope="PRINCIPAL_ROLE:ALL",
    ).access_token


def status_of(action):
    try:
        action()
    except (c.ApiException, m.ApiException) as error:
        return error.status


root_token = token_for(SERVER["root"]["clientId"], SERVER["root"]["clientSecret"])
settings = m.Configuration(host=SERVER["managementUri"] + "/v1", access_token=root_token)
admin = m.PolarisDefaultApi(m.ApiClient(settings))

NAME = "by-client"
storage = m.AwsStorageConfigInfo(
    storage_type="S3", endpoint=SERVER["s3Endpoint"], path_style_access=True
)
properties = m.CatalogProperties(default_base_location=f"s3://{NAME}/warehouse")
catalog = m.PolarisCatalog(
    type="INTERNAL", name=NAME, properties=properties, storage_config_info=storage
)
admin.create_catalog(m.CreateCatalogRequest(catalog=catalog))
admin.update_catalog(NAME, m.UpdateCatalogRequest(current_entity_version=1, properties={"a": "b"}))

created = admin.create_principal(m.CreatePrincipalRequest(principal=m.Principal(name="loader")))
loaders = m.PrincipalRole(name="loaders")
writer = m.CatalogRole(name="writer")
grant = m.CatalogGrant(type="catalog", privilege=m.CatalogPrivilege.NAMESPACE_CREATE)
admin.create_principal_role(m.CreatePrincipalRoleRequest(principal_role=loaders))
admin.create_catalog_role(NAME, m.CreateCatalogRoleRequest(catalog_role=writer))
admin.assign_principal_role("loader", m.GrantPrincipalRoleRequest(principal_role=loaders))
admin.assign_catalog_role_to_principal_role(
    "loaders", NAME, m.GrantCatalogRoleRequest(catalog_role=writer)
)
admin.add_grant_to_catalog_role(NAME, "writer", m.AddGrantRequest(grant=grant))

token = token_for(created.credentials.client_id, created.credentials.client_secret.get_secret_value())
loader = c.IcebergCatalogAPI(c.ApiClient(c.Configuration(host=SERVER["uri"], access_token=token)))
loader.create_namespace(NAME, c.CreateNamespaceRequest(namespace=["made"]))

stored = admin.get_catalog(NAME)
catalog_roles = admin.list_catalog_roles_for_principal_role("loaders", NAME).roles
grants = admin.list_grants_for_catalog_role(NAME, "writer").grants
seen = {
    "baseLocation": stored.properties.default_base_location,
    "entityVersion": stored.entity_version,
    "principalRoles": [role.name for role in admin.list_principal_roles_assigned("loader").roles],
    "catalogRoles": [role.name for role in catalog_roles],
    "privileges": [each.privilege.value for each in grants],
    "namespaces": loader.list_namespaces(NAME).namespaces,
}
admin.revoke_grant_from_catalog_role(
    NAME, "writer", revoke_grant_request=m.RevokeGrantRequest(grant=grant)
)
seen["afterRevoking"] = status_of(lambda: loader.list_namespaces(NAME))
admin.delete_principal("loader")
seen["afterDeleting"] = status_of(lambda: admin.get_principal("loader"))
print(json.dumps(seen))
