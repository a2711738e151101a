import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import nnx

import emgjax
from emgjax.data.examples import Layout
from emgjax.nn import backbones
from emgjax.nn.layers import Conv2d
from emgjax.signal import features
from helpers import exported, random_batch, random_weights

pytestmark = pytest.mark.xdist_group("inference")


@pytest.mark.parametrize("name", ["model.stablehlo", "model.onnx"])
@pytest.mark.parametrize("samples", [None, 600], ids=["live", "whole"])
def test_an_export_decides_as_predict_does(workdir, recording, tmp_path, name, samples):
    path = emgjax.export(workdir, tmp_path / name, samples=samples)
    gestures, confidences = exported(path, recording[1])
    predicted = emgjax.predict(workdir, recording[0])
    assert gestures == [decision.gesture for decision in predicted]
    np.testing.assert_allclose(confidences, [d.confidence for d in predicted], atol=2e-3)
    with pytest.raises(emgjax.InputError, match="exists"):
        emgjax.export(workdir, path)


def through_onnx(function, x):
    runtime = pytest.importorskip("onnxruntime")
    from emgjax.online.onnx_graph import translate

    content = translate(jax.make_jaxpr(function)(x), ["x"], ["y"], json.dumps({}))
    return runtime.InferenceSession(content).run(None, {"x": np.array(x)})[0]


@pytest.mark.exhaustive
@pytest.mark.slow
@pytest.mark.parametrize("name", backbones.BACKBONES)
def test_onnx_runtime_agrees_on_every_backbone(name):
    section = backbones.section(name)
    section.update(
        {key: n for key, n in {"width": 8, "layers": 1, "hidden": 8}.items() if key in section}
    )
    network, x = (
        backbones.classifier(section, Layout(24, 4, 3, 200.0)),
        random_batch((24,), 24, 4).x,
    )
    weights = random_weights(network)

    def logits(x):
        return network.logits(weights, x, jnp.ones((1, 24), bool))

    np.testing.assert_allclose(through_onnx(logits, x), jax.jit(logits)(x), atol=1e-3, rtol=1e-3)


def test_onnx_runtime_agrees_on_a_wide_image_convolution():
    layer, x = Conv2d(64, 5, nnx.Rngs(0)), jax.random.normal(jax.random.key(0), (2, 6, 4, 64))
    np.testing.assert_allclose(through_onnx(layer, x), layer(x), atol=1e-4)


def test_onnx_runtime_agrees_on_every_feature():
    def extract(x):
        return features.extract(list(features.FEATURES), x, jnp.ones((1, 24), bool))

    x = random_batch((24,), 24, 3).x
    np.testing.assert_allclose(through_onnx(extract, x), jax.jit(extract)(x), atol=1e-3, rtol=1e-3)
