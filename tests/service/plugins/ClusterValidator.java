import javax.security.auth.callback.Callback;
import javax.security.auth.callback.UnsupportedCallbackException;
import org.apache.kafka.common.security.oauthbearer.OAuthBearerExtensionsValidatorCallback;
import org.apache.kafka.common.security.oauthbearer.internals.unsecured.OAuthBearerUnsecuredValidatorCallbackHandler;

/** Kafka's check of an unsigned JWT, which also wants the extensions of Confluent Cloud. */
public class ClusterValidator extends OAuthBearerUnsecuredValidatorCallbackHandler {
    @Override
    public void handle(Callback[] callbacks) throws UnsupportedCallbackException {
        super.handle(callbacks);
        for (Callback callback : callbacks) {
            if (callback instanceof OAuthBearerExtensionsValidatorCallback check) {
                require(check, "logicalCluster", "lkc-1");
                require(check, "identityPoolId", "pool-1");
            }
        }
    }

    private static void require(OAuthBearerExtensionsValidatorCallback check, String name, String value) {
        if (!value.equals(check.inputExtensions().map().get(name))) check.error(name, "unknown");
    }
}
