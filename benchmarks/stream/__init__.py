"""The worker's speed on Apache Kafka, beside other stream processors: python -m benchmarks.stream --help"""
