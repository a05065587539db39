import { BASE_LOCATION, type IcebergCatalog } from '../../crds/iceberg-catalog.ts';
import { hasCode } from '../../iceberg/errors.ts';
import { checkShape } from '../../iceberg/spec/shape.ts';
import { Stalled } from '../controller/outcome.ts';
import type { Scope } from '../controller/reconciler.ts';
import type { Management } from '../polaris/management.ts';
import { correctedSettings, firstSettings, polarisCatalog } from './settings.ts';

type Spec = IcebergCatalog['spec'];

/** Creates or adopts the catalog, and corrects what differs from the spec. Returns its base location. */
export async function ensurePolarisCatalog(
  scope: Scope,
  management: Management,
  spec: Spec,
): Promise<string | undefined> {
  try {
    return await attempt(scope, management, spec);
  } catch (error) {
    // Someone else created or changed it between our read and our write.
    if (!hasCode(error, 'CommitConflict')) throw error;
    return attempt(scope, management, spec);
  }
}

async function attempt(
  scope: Scope,
  management: Management,
  spec: Spec,
): Promise<string | undefined> {
  const name = spec.warehouse ?? '';
  const location = spec.storage?.location;
  const found = await management.find(['catalogs', name]);
  if (found === undefined) {
    if (location === undefined) {
      const remedy = 'correct spec.warehouse, or set spec.storage.location to have it created';
      throw new Stalled('WarehouseNotFound', `Polaris has no catalog "${name}"; ${remedy}`);
    }
    const catalog = { name, type: 'INTERNAL', ...firstSettings(spec, location) };
    await management.post(['catalogs'], { catalog });
    const message = `created the Polaris catalog "${name}" at ${location}`;
    await scope.notify({ type: 'Normal', reason: 'CatalogCreated', message });
    return location;
  }

  const actual = checkShape(polarisCatalog, found, `the Polaris catalog "${name}"`);
  if (location === undefined) return actual.properties[BASE_LOCATION];
  const { settings, drifted } = correctedSettings(spec, location, actual);
  if (drifted.length > 0) {
    const { entityVersion } = actual;
    await management.put(['catalogs', name], { currentEntityVersion: entityVersion, ...settings });
    const message = `set ${drifted.join(', ')} in version ${entityVersion + 1} of the Polaris catalog "${name}"`;
    await scope.notify({ type: 'Normal', reason: 'CatalogUpdated', message });
  }
  return location;
}
