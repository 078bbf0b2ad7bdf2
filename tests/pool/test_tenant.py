import pytest
from syne_tune.config_space import uniform

from mmt_scheduler import MultiTenantScheduler
from mmt_scheduler.search import RandomSearch
from tests.toys import SPACE, plain_tenant, tenant


@pytest.mark.parametrize(
    ("argument", "value"),
    [
        ("name", ""),
        ("name", "a\nb"),
        ("metric", None),
        ("mode", "maximise"),
        ("max_resource", None),
        ("max_resource", 0),
        ("max_resource_attr", "x"),
        ("resource_attr", "loss"),
        ("weight", 0),
        ("weight", True),
        ("weight", "2"),
        ("scale", float("nan")),
        ("min_share", 1.5),
        ("max_workers", 0),
        ("max_trials", 2.5),
        ("budget", -1),
        ("target", float("inf")),
        ("timeout", 0),
        ("entry_point", 3),
        ("points_to_evaluate", {"x": 0.5}),
        ("searcher", RandomSearch),
        ("searcher", "randon"),
        ("rule", 3),
        ("overrun", 0.5),
        ("memory_attr", "gb"),
        ("constraints", "x < y"),
        ("teaches_others", "no"),
    ],
)
def test_a_wrong_argument_is_refused_with_its_name_and_value(argument, value):
    with pytest.raises(ValueError, match=f"{argument}=.* is not valid: .+") as refusal:
        tenant(**{argument: value})
    assert repr(value)[:10] in str(refusal.value)


def test_a_bad_first_point_is_refused_by_name():
    with pytest.raises(ValueError, match=r"Tenant 'a': points_to_evaluate\[1\]\['x'\]=7"):
        tenant(points_to_evaluate=[{}, {"x": 7}])


def test_the_top_level_can_come_from_the_space():
    assert tenant(space={**SPACE, "epochs": 4}, max_resource=None, max_resource_attr="epochs").levels == (1, 3, 4)


@pytest.mark.parametrize(
    ("tenants", "options", "message"),
    [
        ([tenant(), tenant()], {}, "name='a' .* already"),
        (tenant(), {}, "must be a list of Tenant"),
        (["a"], {}, "must be a Tenant"),
        ([tenant()], {"policy": "eirat"}, "did you mean 'eirate'"),
        ([tenant()], {"policy": object()}, "choose method"),
        ([tenant()], {"random_seed": -1}, "random_seed=-1"),
        ([plain_tenant(space={"tenant": uniform(0, 1)})], {}, "another tenant_attr"),
        ([tenant("a", min_share=0.6), tenant("b", min_share=0.6)], {}, "add up to 1.2"),
    ],
)
def test_a_wrong_pool_is_refused(tenants, options, message):
    with pytest.raises(ValueError, match=message):
        MultiTenantScheduler(tenants, **options)
