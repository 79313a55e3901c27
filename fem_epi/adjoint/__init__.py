"""Which rates and which roads matter: elasticities from one backward solve."""
