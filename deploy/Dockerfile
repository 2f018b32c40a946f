# From the root of the checkout: docker build --file deploy/Dockerfile --tag dynotune .
# Run it with --init and --stop-timeout 600, as compose.yaml does and explains.
FROM python:3.11-slim AS build
# For example "[mdf]". Only "[learn]" brings torch.
ARG EXTRAS=""
WORKDIR /source
COPY . .
RUN python -m venv /opt/dynotune \
    && /opt/dynotune/bin/pip install --no-cache-dir --constraint requirements.txt ".${EXTRAS}"

FROM python:3.11-slim
COPY --from=build /opt/dynotune /opt/dynotune
RUN useradd --uid 1000 --create-home dynotune && install --directory --owner dynotune /runs
ENV PATH="/opt/dynotune/bin:${PATH}"
USER 1000
WORKDIR /runs
ENTRYPOINT ["dynotune"]
CMD ["--help"]
