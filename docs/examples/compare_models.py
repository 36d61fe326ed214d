"""Compares real models' answers on our input with their answers on their own processors'.

Usage: compare_models.py VIDEO...    It needs torch, transformers and Pillow.
"""

import sys
from itertools import islice

import av
import numpy as np
import torch
from huggingface_hub import hf_hub_download
from transformers import AutoImageProcessor, AutoModel, AutoModelForImageClassification

from scaler import Frame, Preprocessor

MODELS = {
    "google/vit-base-patch16-224": (AutoModelForImageClassification, "logits"),
    "facebook/dinov2-small": (AutoModel, "pooler_output"),
}

decoded = []
for path in sys.argv[1:]:
    with av.open(path) as container:
        decoded += islice(container.decode(video=0), 0, 100, 10)
rgb = [frame.to_ndarray(format="rgb24") for frame in decoded]
print(len(decoded), "frames")

for name, (kind, field) in MODELS.items():
    model, processor = kind.from_pretrained(name), AutoImageProcessor.from_pretrained(name)
    prepare = Preprocessor.from_config(hf_hub_download(name, "preprocessor_config.json"))
    inputs = {
        "their processor": np.stack(processor(rgb)["pixel_values"]),
        "the same RGB": prepare(rgb),
        "the decoder's YUV": prepare(map(Frame.from_av, decoded)),
    }
    with torch.inference_mode():
        answers = {what: model(torch.from_numpy(batch))[field] for what, batch in inputs.items()}
    theirs = answers.pop("their processor")
    for what, ours in answers.items():
        alike = torch.cosine_similarity(ours, theirs)
        line = f"{name} from {what}: cosine {alike.mean():.5f}, at least {alike.min():.5f}"
        if field == "logits":
            line += f"; the same class for {(ours.argmax(1) == theirs.argmax(1)).sum()}"
        print(line)
