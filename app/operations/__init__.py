"""What the service calculates: schema in, pricing call, schema out."""
