from mmt_scheduler.history.studies import History


def learned(source, *tenants):
    """The ledger of each past study that the tenants can use."""
    return [ledger for _, ledger in History(source, tenants, "tenant").studies_for(tenants)]
