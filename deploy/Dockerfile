# From the repository's root: docker build -f deploy/Dockerfile -t intertick:0.1.0 .
FROM python:3.11-slim AS build
WORKDIR /source
COPY LICENSE README.md pyproject.toml ./
COPY src src
RUN python -m venv /opt/intertick \
    && /opt/intertick/bin/pip install --no-cache-dir ".[calendars,databento]"

FROM python:3.11-slim
COPY --from=build /opt/intertick /opt/intertick
# Group 0 may write too, for platforms that choose the user id themselves.
RUN useradd --uid 10001 --no-log-init --home-dir /cache intertick \
    && install -d -o 10001 -g 0 -m 775 /cache /data

# Kernels are compiled for the model file and the CPU in use, so the image cannot hold them.
# Keep /cache on a volume and only the first start compiles.
ENV PATH=/opt/intertick/bin:$PATH \
    HOME=/cache \
    NUMBA_CACHE_DIR=/cache/numba \
    INTERTICK_MONITORING__HOST=0.0.0.0

USER 10001:10001
WORKDIR /data
EXPOSE 9464
ENTRYPOINT ["intertick"]
CMD ["--help"]
