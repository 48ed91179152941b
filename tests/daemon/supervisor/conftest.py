from support.supervisor import supervisor  # noqa: F401
