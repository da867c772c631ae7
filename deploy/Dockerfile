# From the repository's root: docker build -f deploy/Dockerfile -t liability:1.0.0 .
FROM python:3.11-slim

COPY . /src
RUN python -m venv /opt/liability
RUN /opt/liability/bin/pip install --no-cache-dir -c /src/constraints.txt "/src[s3,postgres,duckdb]"
RUN useradd --uid 10001 --create-home liability && install -d -o liability /data

# Numeric, so that Kubernetes can confirm that it is not root.
USER 10001
WORKDIR /data
ENV PATH=/opt/liability/bin:$PATH NUMBA_CACHE_DIR=/tmp/numba
CMD ["liability", "--help"]
