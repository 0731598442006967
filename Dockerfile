# docs/guides/deploying.md describes this image. .ci/check-deploy runs these steps without Docker.

# numba's cache holds for one CPU only, so the kernels are compiled for a named one, and not for
# the machine that builds the image. x86-64-v3 needs AVX2; CPU=generic runs on any.
FROM python:3.11-slim-bookworm AS base-amd64
ARG CPU=x86-64-v3
ENV NUMBA_CPU_NAME=${CPU}

FROM python:3.11-slim-bookworm AS base-arm64
ARG CPU=generic
ENV NUMBA_CPU_NAME=${CPU}

# hadolint ignore=DL3006
FROM base-${TARGETARCH} AS base
ENV NUMBA_CPU_FEATURES="" \
    PATH=/opt/rfq/venv/bin:${PATH}


FROM base AS build
ENV PIP_DISABLE_PIP_VERSION_CHECK=1 \
    PIP_NO_CACHE_DIR=1
WORKDIR /build/source
COPY requirements.txt ./
RUN python3 -m venv /opt/rfq/venv \
    && /opt/rfq/venv/bin/pip install --quiet --require-hashes -r requirements.txt

# The build backend stays out of the image.
COPY requirements-build.txt ./
RUN /opt/rfq/venv/bin/pip install --quiet --require-hashes --target /build/tools \
        -r requirements-build.txt

COPY pyproject.toml README.md ./
COPY rfq_quoter rfq_quoter
COPY service service
COPY research research
COPY solver solver
RUN PYTHONPATH=/build/tools /opt/rfq/venv/bin/python -m hatchling build \
        --target wheel --directory /build/wheel \
    && /opt/rfq/venv/bin/pip install --quiet --no-deps --no-index /build/wheel/*.whl \
    && NUMBA_CACHE_DIR=/opt/rfq/kernels /opt/rfq/venv/bin/python -c \
        "from rfq_solver.solving.precompile import precompile; precompile()" \
    && mkdir /build/data
COPY deploy/docker/entrypoint.sh deploy/docker/healthcheck.py /opt/rfq/
RUN chmod -R a+rX /opt/rfq


FROM base
COPY --from=build /opt/rfq /opt/rfq
COPY --from=build --chown=10001:10001 /build/data /var/lib/rfq
ENV HOME=/tmp/rfq \
    NUMBA_CACHE_DIR=/tmp/rfq/kernels \
    RFQ_DATA_DIR=/var/lib/rfq \
    RFQ_HOST=0.0.0.0 \
    RFQ_PORT=8000
USER 10001:10001
WORKDIR /var/lib/rfq
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s \
    CMD ["python", "-I", "-S", "/opt/rfq/healthcheck.py"]
ENTRYPOINT ["sh", "/opt/rfq/entrypoint.sh"]
CMD ["serve"]
