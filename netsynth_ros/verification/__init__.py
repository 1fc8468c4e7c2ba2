"""The verifier, which checks a plan against its spec, and the findings that it reports."""
