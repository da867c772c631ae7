# From the repository's root: docker build -f deploy/Dockerfile -t liability:1.1.0 .
FROM python:3.11-slim

COPY . /src
RUN python -m venv /opt/liability
RUN /opt/liability/bin/pip install --no-cache-dir -c /src/constraints.txt "/src[s3,postgres,duckdb]"

# Kernels are compiled now, so that a new container starts warm. x86-64-v3 runs on every processor
# that Polars runs on. For an ARM image, add --build-arg CPU=generic.
ARG CPU=x86-64-v3
ENV PATH=/opt/liability/bin:$PATH NUMBA_CACHE_DIR=/opt/liability/kernels
ENV NUMBA_CPU_NAME=$CPU NUMBA_CPU_FEATURES=""
RUN python -m liability_jobs.warm_up

# Our tasks leave Dask nothing to spill, so a paused worker would never resume.
ENV DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE=False
RUN useradd --uid 10001 --create-home liability && install -d -o liability /data
# Numeric, so that Kubernetes can confirm that it is not root.
USER 10001
WORKDIR /data
CMD ["liability", "--help"]
