"""Plays a flow on an engine and on the reference, and finds and confirms where they differ."""
