"""The tree engine, in which a few proxies stand for each distant cell."""
