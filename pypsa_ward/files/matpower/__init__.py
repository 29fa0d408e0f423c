"""MATPOWER cases, as `.m` text or `.mat` data."""
