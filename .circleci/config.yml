# The same make targets as .ci/run, with real Docker and Apptainer. See docs/contributing.md.
version: 2.1

executors:
  linux:
    machine:
      image: ubuntu-2404:current

commands:
  prepare:
    steps:
      - checkout
      - restore_cache:
          key: pip-{{ checksum "constraints.txt" }}
      - run: make setup
      - save_cache:
          key: pip-{{ checksum "constraints.txt" }}
          paths: [~/.cache/pip]

jobs:
  test:
    docker:
      - image: python:3.11-bookworm
    resource_class: large
    steps:
      - run: apt-get update -qq && apt-get install -qq --no-install-recommends chromium git-annex
      - prepare
      - run: make lint docs check-descriptors
      - run: make test ARGS='-n 4 --junitxml=build/junit/results.xml'
      - run: make test-slow ARGS='-n 4 --junitxml=build/junit/slow.xml'
      - store_test_results:
          path: build/junit
      - run: make check-installs check-manual

  docker:
    executor: linux
    steps:
      - prepare
      - run: make image check-image
      - store_artifacts:
          path: build/reports
      - run: docker save --output build/image.tar demand
      - persist_to_workspace:
          root: build
          paths: [image.tar]

  singularity:
    executor: linux
    steps:
      - prepare
      - run:
          name: Install Apptainer and Slurm
          command: |
            sudo add-apt-repository --yes ppa:apptainer/ppa
            sudo apt-get install -qq apptainer slurmctld slurmd slurm-client munge
      - run: sudo make singularity check-singularity check-slurm
      - store_artifacts:
          path: demand.sif

  publish:
    executor: linux
    steps:
      - attach_workspace:
          at: build
      - run:
          name: Push the image that was tested
          command: |
            : "${DOCKER_REPOSITORY:?}" "${DOCKER_USER:?}" "${DOCKER_TOKEN:?}"
            docker load --input build/image.tar
            version=${CIRCLE_TAG#v}
            test "$(docker run --rm demand --version)" = "demand-bids $version"
            echo "$DOCKER_TOKEN" | docker login --username "$DOCKER_USER" --password-stdin
            for tag in "$version" latest; do
              docker tag demand "$DOCKER_REPOSITORY:$tag"
              docker push "$DOCKER_REPOSITORY:$tag"
            done

workflows:
  check-and-publish:
    jobs:
      - test:
          filters: &also-on-tags
            tags:
              only: /.*/
      - docker:
          filters: *also-on-tags
      - singularity:
          filters: *also-on-tags
      - publish:
          requires: [test, docker, singularity]
          filters:
            branches:
              ignore: /.*/
            tags:
              only: /^v\d+\.\d+\.\d+$/
