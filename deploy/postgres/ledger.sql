-- The ledger's account, which is no superuser, and its database. The engine creates the tables.
-- For psql, as a superuser. Outside a container, name your own password file.
\set password `cat /run/secrets/ledger-password`
CREATE ROLE indexcast LOGIN PASSWORD :'password';
CREATE DATABASE indexcast OWNER indexcast;
REVOKE ALL ON DATABASE indexcast FROM PUBLIC;
