"""HTTP to Solid servers, and to addresses that strangers chose."""
