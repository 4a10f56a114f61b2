"""The public verbs, which join the layers below and accept what users have."""
