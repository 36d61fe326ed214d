"""Compares real models' answers on our input with their answers on their own processors'.

python -m benchmarks.real_models VIDEO... It needs torch, torchvision and transformers.
"""

import sys
from itertools import islice

import av
import torch
from huggingface_hub import hf_hub_download
from transformers import AutoImageProcessor, AutoModel, AutoModelForImageClassification

from scaler import Frame, Preprocessor, resize

MODELS = {
    "google/vit-base-patch16-224": (AutoModelForImageClassification, "logits"),
    "facebook/dinov2-small": (AutoModel, "pooler_output"),
}

decoded = []
for path in sys.argv[1:]:
    with av.open(path) as container:
        decoded += islice(container.decode(video=0), 0, 100, 10)
frames = [Frame.from_av(frame) for frame in decoded]
by_pyav = [frame.to_ndarray(format="rgb24") for frame in decoded]
by_scaler = [resize(frame, out_format="rgb24").planes[0] for frame in frames]
print(len(frames), "frames")

# Our input, their processor's, and our `convert_like`.
CASES = {
    "RGB, against the same RGB": (by_pyav, by_pyav, None),
    "YUV, against our RGB": (frames, by_scaler, None),
    "YUV, against PyAV's RGB": (frames, by_pyav, None),
    "YUV converted like FFmpeg, against PyAV's RGB": (frames, by_pyav, "ffmpeg"),
}
torch.set_grad_enabled(False)
for name, (kind, field) in MODELS.items():
    model, processor = kind.from_pretrained(name), AutoImageProcessor.from_pretrained(name)
    config = hf_hub_download(name, "preprocessor_config.json")
    for case, (our_input, their_input, convert_like) in CASES.items():
        prepare = Preprocessor.from_config(config, convert_like=convert_like)
        ours = model(torch.from_numpy(prepare(our_input)))[field]
        theirs = model(**processor(their_input, return_tensors="pt"))[field]
        alike = torch.cosine_similarity(ours, theirs)
        line = f"{name}, {case}: cosine {alike.mean():.5f}, at least {alike.min():.5f}"
        if field == "logits":
            line += f"; the same class for {(ours.argmax(1) == theirs.argmax(1)).sum()}"
        print(line)
