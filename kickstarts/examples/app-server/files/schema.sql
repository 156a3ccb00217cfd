-- This runs at each boot, and makes only what is missing.
SELECT 'CREATE ROLE "www-data" LOGIN' WHERE NOT EXISTS (SELECT FROM pg_roles WHERE rolname = 'www-data') \gexec
SELECT 'CREATE DATABASE app' WHERE NOT EXISTS (SELECT FROM pg_database WHERE datname = 'app') \gexec
\connect app
CREATE TABLE IF NOT EXISTS greetings (id integer PRIMARY KEY, text text NOT NULL);
INSERT INTO greetings VALUES (1, 'Hello from PostgreSQL') ON CONFLICT DO NOTHING;
GRANT SELECT ON greetings TO "www-data";
