"""What differs between kinds of finding. To add a kind, add one class to catalogue.py."""
