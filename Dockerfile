# docker build --target gpu -t gpusurv .   then   docker run --gpus all -v "$PWD:/data" gpusurv doctor
# docker build --target cpu -t gpusurv .

# Pinned apt versions vanish from the mirrors, and pip's are those of pyproject.toml.
# hadolint global ignore=DL3008,DL3013

FROM python:3.12-slim-bookworm AS cpu
RUN apt-get update \
    && apt-get install -y --no-install-recommends g++ \
    && rm -rf /var/lib/apt/lists/*
COPY pyproject.toml README.md /source/
COPY kernels /source/kernels
COPY gpusurv /source/gpusurv
RUN python3 -m venv /opt/gpusurv \
    && /opt/gpusurv/bin/pip install --no-cache-dir "/source[dask,parquet]" \
    && useradd --create-home --uid 10001 gpusurv \
    && install -d -o gpusurv /data
ENV PATH=/opt/gpusurv/bin:$PATH
USER 10001
WORKDIR /data
ENTRYPOINT ["gpusurv"]

# The cuda13 extra brings NVRTC and the CUDA headers, so the small base image is enough.
FROM nvidia/cuda:13.0.0-base-ubuntu24.04 AS gpu
RUN apt-get update \
    && apt-get install -y --no-install-recommends g++ python3 python3-venv \
    && rm -rf /var/lib/apt/lists/*
COPY pyproject.toml README.md /source/
COPY kernels /source/kernels
COPY gpusurv /source/gpusurv
RUN python3 -m venv /opt/gpusurv \
    && /opt/gpusurv/bin/pip install --no-cache-dir "/source[cuda13,dask,parquet]" \
    && useradd --create-home --uid 10001 gpusurv \
    && install -d -o gpusurv /data
ENV PATH=/opt/gpusurv/bin:$PATH
USER 10001
WORKDIR /data
ENTRYPOINT ["gpusurv"]
