"""Kafka's authentication and authorisation errors, with advice for each. Trying again helps with none of them."""

import ssl

from aiokafka import errors


class TokenRefusedError(errors.SaslAuthenticationFailed):  # type: ignore[misc]
    """The identity provider gave no token."""


class TokenRejectedError(errors.SaslAuthenticationFailed):  # type: ignore[misc]
    """The broker did not accept the token."""


class KerberosError(errors.SaslAuthenticationFailed):  # type: ignore[misc]
    """We have no ticket for the broker."""


_ADVICE: dict[type[BaseException], str] = {
    errors.SaslAuthenticationFailed: "Check kafka.username, kafka.password and kafka.sasl_mechanism",
    TokenRefusedError: "Check token_url, client_id, client_secret and scope in kafka.oauth",
    TokenRejectedError: "Check that kafka.oauth.scope and audience give the issuer and audience that brokers expect",
    KerberosError: (
        "Name a keytab in KRB5_CLIENT_KTNAME or run kinit, and check that the brokers' principals are "
        "kafka.kerberos_service/HOST"
    ),
    errors.UnsupportedSaslMechanismError: "Set kafka.sasl_mechanism to one that the listener has",
    errors.IllegalSaslStateError: "This listener has no SASL: use another port, or unset kafka.sasl_mechanism",
    ssl.SSLCertVerificationError: "Check kafka.ca_file, and use a host name that the broker's certificate has",
    errors.TopicAuthorizationFailedError: "Grant this user Read and Write on the topics that begin with kafka.prefix",
    errors.GroupAuthorizationFailedError: "Grant this user Read on the groups that begin with kafka.prefix",
    errors.TransactionalIdAuthorizationFailed: (
        "Grant this user Write on the transactional ids that begin with kafka.prefix"
    ),
    errors.ClusterAuthorizationFailedError: "Grant this user IdempotentWrite on the cluster",
}


def denial(error: BaseException) -> str | None:
    """The message and the advice for such an error. None for any other."""
    advice = _ADVICE.get(type(error))
    return advice and f"no access to Kafka: {str(error).rstrip('.')}. {advice}"
