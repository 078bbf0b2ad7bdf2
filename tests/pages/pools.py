"""Pools to look at, and a hand to brush with."""

from syne_tune.config_space import choice, loguniform, uniform

from mmt_scheduler import MultiTenantScheduler
from tests.toys import keep_up, plain_tenant, tenant

HOSTILE = '</script><img src=x onerror="alert(1)"><a href="x">%{y}$a$</a>'
SPACE = {"rate": loguniform(1e-4, 1), "optimizer": choice(["adam", "sgd", HOSTILE]), "momentum": uniform(0, 1)}


def curve(config):
    if config["rate"] > 0.3:
        raise RuntimeError("diverged")
    for epoch in range(1, 10):
        yield {"epoch": epoch, "loss": config["rate"] + 1 / epoch, HOSTILE: -config["rate"], "seconds": epoch}


def tenants():
    options = {"searcher": "random", "conditions": {"momentum": "optimizer == 'sgd'"}}
    first = [{"rate": 0.9}, {"rate": 0.001, "optimizer": "sgd"}]
    return [
        tenant("vision", SPACE, points_to_evaluate=first, **options),
        plain_tenant(HOSTILE, {**SPACE, "<b>size</b>": uniform(0, 1)}, metric=HOSTILE, mode="max", **options),
    ]


def run(directory, seconds=60, policy="fair"):
    """Run again, it continues."""
    scheduler = MultiTenantScheduler(tenants(), policy=policy, random_seed=0)
    keep_up(scheduler, curve, seconds=seconds, workers=3, directory=directory)
    return scheduler


def brush(page, axis, start, end):
    """Drags between two heights, given as fractions of the axis from its foot."""
    line = page.locator("#parallel g").nth(axis).locator("line").first
    page.evaluate("document.getElementById('parallel').scrollIntoView()")
    box = line.evaluate("line => line.getBoundingClientRect().toJSON()")
    page.mouse.move(box["x"], box["bottom"] - start * box["height"])
    page.mouse.down()
    page.mouse.move(box["x"], box["bottom"] - end * box["height"])
    page.mouse.up()


def listed_ids(page):
    return [int(text) for text in page.locator("#trials tbody td:first-child").all_text_contents()]
