"""One module for each revision, beside the SQL that it runs."""
