# From the repository's root: docker build -f deploy/Dockerfile -t liability:1.3.0 .
# For lakehouse tables, add --build-arg EXTRAS=s3,delta,iceberg. For ARM, --build-arg CPU=generic.
ARG BASE=python:3.11-slim

FROM $BASE AS build
RUN apt-get update -qq && apt-get install -y -qq --no-install-recommends binutils
COPY . /src
ARG EXTRAS=s3,postgres,duckdb
RUN python -m venv /opt/liability \
    && /opt/liability/bin/pip install --no-cache-dir --no-compile \
        -c /src/constraints.txt "/src[$EXTRAS]" \
    && install -m 755 /src/deploy/nightly.sh /opt/liability/bin/

# What no job uses: setuptools, test suites, files to compile against, Arrow Flight, and symbol tables.
# The libraries that are left alone were patched when their wheels were made, and strip would break them.
RUN cd /opt/liability/lib/python3*/site-packages \
    && /opt/liability/bin/pip uninstall -q -y setuptools \
    && find . -type d -name tests -prune -exec rm -r {} + \
    && rm -rf pyarrow/include pyarrow/*flight* \
    && find . -type f -regex '.*\.\(h\|a\|pxd\|pxi\|pyx\)' -delete \
    && find . -type f -name '*.so*' -not -path '*.libs/*' -not -path './numba/np/ufunc/*pool*' \
        -exec strip --strip-unneeded {} +

# Kernels are compiled now, so that a new container starts warm; so are the modules that a job
# imports, but no others. x86-64-v3 runs on every processor that Polars runs on.
ARG CPU=x86-64-v3
ENV NUMBA_CACHE_DIR=/opt/liability/kernels NUMBA_CPU_NAME=$CPU NUMBA_CPU_FEATURES=""
RUN /opt/liability/bin/python -m liability_jobs.warm_up \
    && cd /opt/liability/lib/python3*/site-packages \
    && /opt/liability/bin/python -m compileall -q liability_* click distributed aiohttp *botocore s3fs

FROM $BASE
COPY --from=build /opt/liability /opt/liability
ARG CPU=x86-64-v3
ENV NUMBA_CACHE_DIR=/opt/liability/kernels NUMBA_CPU_NAME=$CPU NUMBA_CPU_FEATURES=""
ENV PATH=/opt/liability/bin:$PATH
# Our tasks leave Dask nothing to spill, so a paused worker would never resume.
ENV DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE=False
RUN useradd --uid 10001 --create-home liability && install -d -o liability /data
# Numeric, so that Kubernetes can confirm that it is not root.
USER 10001
WORKDIR /data
CMD ["liability", "--help"]
