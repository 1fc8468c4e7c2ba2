"""Repairs that the repair node computes and the synthesis node applies."""
