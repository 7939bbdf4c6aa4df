from eegbench.stats.conditions import name_conditions


def test_an_ablation_is_named_by_its_one_change_and_a_grid_by_all_its_keys():
    def named(*sizes):
        return name_conditions([{"model.name": "m", "model.a": a, "model.b": b} for a, b in sizes])

    assert named((1, 1), (2, 1), (1, 2)) == ["default", "model.a=2", "model.b=2"]
    assert named((1, 1), (2, 1), (1, 2), (2, 2))[:2] == ["model.a=1 / model.b=1", "model.a=2 / model.b=1"]
