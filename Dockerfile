FROM python:3.11-slim AS build
WORKDIR /source
RUN python -m venv /opt/emuwatch
COPY pyproject.toml requirements.lock README.md LICENSE ./
COPY emuwatch emuwatch
COPY services services
ARG EXTRAS=""
RUN /opt/emuwatch/bin/pip install --no-cache-dir --constraint requirements.lock ".${EXTRAS:+[$EXTRAS]}"
# Or each new container would watch no bed until it had compiled.
RUN /opt/emuwatch/bin/emuwatch compile

FROM python:3.11-slim
COPY --from=build /opt/emuwatch /opt/emuwatch
RUN useradd --uid 10001 --no-create-home emuwatch \
    && install --directory --owner emuwatch /var/spool/emuwatch
ENV PATH=/opt/emuwatch/bin:$PATH \
    HOME=/tmp \
    EMUWATCH_HEALTH=0.0.0.0:9100 \
    EMUWATCH_STATION=0.0.0.0:8080 \
    EMUWATCH_SPOOL=/var/spool/emuwatch
USER 10001:10001
EXPOSE 8080 9100
ENTRYPOINT ["emuwatch"]
CMD ["--help"]
