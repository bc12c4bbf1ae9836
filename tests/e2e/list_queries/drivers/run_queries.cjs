// Works like run_queries.py, with node-postgres. The argument is the database's URL.

const { createInterface } = require("node:readline");
const { Client } = require("pg");

async function main() {
  const client = new Client({ connectionString: process.argv[2] });
  await client.connect();
  for await (const line of createInterface({ input: process.stdin })) {
    const sql = JSON.parse(line);
    const result = await client.query(`SELECT id FROM docs WHERE 1 = $1 AND ${sql.where}`, [1, ...sql.params]);
    console.log(JSON.stringify(result.rows.map((row) => row.id)));
  }
  await client.end();
}

main();
