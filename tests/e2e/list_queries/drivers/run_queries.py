"""Runs clauses from `where-can` through a Python driver, after one parameter of the query's own.

The arguments are the driver and the database's URL. Each line of input is an `sql` object, and each
line of output is the list of the rows that it selects.
"""

import json
import sys

import psycopg
import sqlalchemy

driver, url = sys.argv[1:]
connection = psycopg.connect(url) if driver == "psycopg" else sqlalchemy.create_engine(url).connect()
row_id = "rowid - 1" if url.startswith("sqlite") else "id"
for line in sys.stdin:
    sql = json.loads(line)
    if driver == "psycopg":
        query = f"SELECT {row_id} FROM docs WHERE 1 = %(one)s AND {sql['where']}"
    else:
        query = sqlalchemy.text(f"SELECT {row_id} FROM docs WHERE 1 = :one AND {sql['where']}")
    rows = connection.execute(query, {"one": 1, **sql["params"]})
    print(json.dumps([row[0] for row in rows]), flush=True)
