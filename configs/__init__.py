"""Settings: one file per method, each with `get_config(task, budget)`, and the tasks."""

BUDGETS = ("paper", "cpu", "smoke")
DEFAULT_METHOD = "recommended"
DEMO_SETTINGS = {"with_lda": True}
