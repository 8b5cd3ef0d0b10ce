FROM python:3.11-slim-bookworm AS build

ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1

WORKDIR /source
COPY constraints.txt ./
# uv knows where torch's CPU build lives. The default build brings gigabytes of unused CUDA.
RUN python -m venv /opt/tickwatch \
    && pip install --constraint constraints.txt uv \
    && uv pip install --python /opt/tickwatch --constraint constraints.txt --no-deps \
        --compile-bytecode --torch-backend cpu torch
COPY . .
RUN /opt/tickwatch/bin/pip install --constraint constraints.txt ".[avro,live,methods,protobuf]"
# Compiling here spares every container from it, and needs only the installed copy.
WORKDIR /
RUN /opt/tickwatch/bin/tickwatch compile --portable


FROM python:3.11-slim-bookworm

RUN useradd --uid 10001 --no-create-home --home-dir /var/cache/tickwatch tickwatch \
    && install --directory --owner tickwatch --group tickwatch /var/cache/tickwatch
COPY --from=build /opt/tickwatch /opt/tickwatch

# The volume takes kernels that the image lacks, as for a processor without AVX2.
ENV PATH=/opt/tickwatch/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/tickwatch/numba \
    TMPDIR=/var/cache/tickwatch \
    TICKWATCH_METRICS__HOST=0.0.0.0
VOLUME /var/cache/tickwatch

USER 10001
EXPOSE 9478
HEALTHCHECK --interval=30s --timeout=10s --start-period=60s \
    CMD ["python", "-c", "import http.client as h, os; c = h.HTTPConnection('127.0.0.1', int(os.getenv('TICKWATCH_METRICS__PORT', 9478))); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["tickwatch"]
CMD ["run"]
