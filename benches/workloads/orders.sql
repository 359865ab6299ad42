-- An in-memory database: inserts, an index, grouping and string building.
CREATE TABLE orders (id INTEGER PRIMARY KEY, customer TEXT, note TEXT);

WITH RECURSIVE n (i) AS (
    SELECT 1
    UNION ALL
    SELECT i + 1 FROM n
    WHERE i < 150000
)

INSERT INTO orders
SELECT
    i,
    'c' || (i * 7919 % 20011) AS customer,
    printf('%.*c', i % 200, 'x') AS note
FROM n;

CREATE INDEX by_customer ON orders (customer);

SELECT sum(length(grouped.notes)) FROM (
    SELECT group_concat(upper(note) || id) AS notes FROM orders
    GROUP BY customer
) AS grouped;
