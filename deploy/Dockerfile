# Two images from one file: --target node (light) and --target orchestrator.
# BASE is any image with Python 3.11 or later as `python3`, and its venv module.
ARG BASE=python:3.13-slim

FROM ${BASE} AS wheel
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
RUN python3 -m venv /opt/difflms
COPY deploy/node-requirements.txt /source/deploy/
RUN /opt/difflms/bin/pip install -r /source/deploy/node-requirements.txt
COPY . /source
RUN /opt/difflms/bin/pip wheel --no-deps --wheel-dir /wheel /source \
 && /opt/difflms/bin/pip install --no-deps /wheel/*.whl

FROM ${BASE} AS runtime
RUN mkdir /keys /data /state /results && chown 10001:10001 /results && chmod 1777 /state
ENV PATH=/opt/difflms/bin:$PATH
USER 10001:10001

FROM runtime AS node
COPY --from=wheel /opt/difflms /opt/difflms
ENV DIFFLMS_KEYS=/keys DIFFLMS_DATA_DIR=/data DIFFLMS_STATE_DIR=/state DIFFLMS_HEALTH_FILE=/tmp/alive
HEALTHCHECK --interval=5s --start-period=60s \
  CMD ["sh", "-c", "test $(($(date +%s) - $(stat -c %Y /tmp/alive))) -lt 20"]
ENTRYPOINT ["difflms-node"]

FROM wheel AS everything
RUN /opt/difflms/bin/pip install /wheel/*.whl

FROM runtime AS orchestrator
COPY --from=everything /opt/difflms /opt/difflms
ENV MPLCONFIGDIR=/tmp/matplotlib XDG_CACHE_HOME=/tmp/cache
EXPOSE 7700 8080
# A running orchestrator rewrites status.json every two seconds.
HEALTHCHECK --interval=5s --start-period=120s \
  CMD ["sh", "-c", "test $(($(date +%s) - $(stat -c %Y /results/status.json))) -lt 60"]
ENTRYPOINT ["difflms"]
