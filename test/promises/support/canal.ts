/** A Canal message about one row of `shop.<table>`, whose key is `id`. */
export function canal(type: string, table: string, mysqlType: object, row: object) {
  return { database: 'shop', table, type, isDdl: false, pkNames: ['id'], mysqlType, data: [row] };
}
