"""A folder a question. Each holds its driver, its result and the algorithms that only it needs."""
