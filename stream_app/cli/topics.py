"""`cds-alarm topics`."""

from stream_app.cli.options import Config
from stream_app.cli.output import print_results


def topics(config: Config = None) -> None:
    """List every topic with its partitions and settings, for a cluster on which others create them. Needs no broker.

    ```
    cds-alarm topics
    ```
    """
    from stream_app.kafka.cluster import Cluster
    from stream_app.kafka.topics import Topic
    from stream_app.settings import load_settings

    kafka = load_settings(config).kafka
    name = Cluster("", kafka).name
    wanted = ({"topic": name(t), "partitions": t.partitions(kafka.partitions), "config": t.config} for t in Topic)
    print_results(wanted, ("topic", "partitions", "config"))
