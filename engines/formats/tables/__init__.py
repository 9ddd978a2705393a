"""Reading CSV tables quickly and exactly, whatever their columns mean."""
