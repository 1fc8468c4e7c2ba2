"""Monitors that tell which deployed nodes and links work, from heartbeats and signal strengths."""
