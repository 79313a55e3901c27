"""Tables of cases as they are published, tidied into running totals by region and time."""
