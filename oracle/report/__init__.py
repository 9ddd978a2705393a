"""Campaigns and cases as an HTML page, JUnit XML and a Markdown summary."""
