"""The settings of the comparison arms of SASG-DA and DiffHGR."""

from typing import Any


def of_method(method: str, budget: str) -> dict[str, Any]:
    def sized(paper: Any, cpu: Any, smoke: Any) -> Any:
        return {"cpu": cpu, "smoke": smoke}.get(budget, paper)

    sasg_da: dict[str, Any] = {
        "backbone_width": 0,  # of each of `backbones`, in place of its own
        # `length` is a share of the generator's steps.
        "distillation": {"steps": 4, "teacher_steps": 20, "length": 0.25},
        "ntd": {"width": sized(32, 12, 1), "kernel": sized(33, 9, 3), "scales": sized(3, 2, 2)},
        "sse_ldm": {
            "width": sized(32, 32, 4),
            "spectral_weight": 10.0,
            "unet": {
                "width": sized(56, 32, 8),
                "multipliers": sized((1, 2), (1, 1), (1,)),
                "blocks": sized(2, 1, 1),
            },
        },
        "simpsi": {"sigma": 0.5, "learning_rate": 3e-4},
    }
    baselines = {
        "learning_rate": sized(1e-3, 3e-3, 1e-2),
        "cnnam": {"width": sized(32, 8, 2)},
        "vit_mdhgr": {"width": sized(128, 32, 8), "layers": sized(8, 2, 1)},
        "mobilenet": {"width": sized(32, 8, 2)},
        "cnn": {"width": sized(256, 64, 8)},  # of DANN
        "adversary_weight": 1.0,
        # `length` is a multiple of stage A's epochs.
        "gan": {
            "width": sized(64, 8, 2),
            "learning_rate": sized(2e-4, 2e-3, 2e-3),
            "length": sized(1, 5, 1),
        },
    }
    return {"sasg_da": sasg_da, "diffhgr": {"baselines": baselines}}.get(method, {})
