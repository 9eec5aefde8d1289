"""Credit valuation adjustment of a CDS, with wrong-way risk."""
