"""The recorder's writes, messages in and rows out; and whole stays, imported or erased."""
