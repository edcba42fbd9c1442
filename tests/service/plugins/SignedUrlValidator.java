import static java.nio.charset.StandardCharsets.UTF_8;

import java.net.URI;
import java.net.URLDecoder;
import java.security.GeneralSecurityException;
import java.security.MessageDigest;
import java.util.*;
import javax.crypto.Mac;
import javax.crypto.spec.SecretKeySpec;
import javax.security.auth.callback.Callback;
import javax.security.auth.login.AppConfigurationEntry;
import org.apache.kafka.common.security.auth.AuthenticateCallbackHandler;
import org.apache.kafka.common.security.oauthbearer.OAuthBearerToken;
import org.apache.kafka.common.security.oauthbearer.OAuthBearerValidatorCallback;

/** Takes a token of MSK's form: a URL for eu-west-1, signed by SigV4 with a made-up key. */
public class SignedUrlValidator implements AuthenticateCallbackHandler {
    private static final String SECRET_KEY = "made-up-secret-key";

    record Token(String value, Set<String> scope, long lifetimeMs, String principalName, Long startTimeMs)
            implements OAuthBearerToken {}

    public void handle(Callback[] callbacks) {
        for (Callback callback : callbacks) {
            if (callback instanceof OAuthBearerValidatorCallback check) {
                long now = System.currentTimeMillis();
                if (isSigned(URI.create(new String(Base64.getUrlDecoder().decode(check.tokenValue()), UTF_8))))
                    check.token(new Token(check.tokenValue(), Set.of(), now + 900_000, "role", now));
                else check.error("invalid_token", null, null);
            }
        }
    }

    private static boolean isSigned(URI url) {
        TreeMap<String, String> query = new TreeMap<>();
        for (String pair : url.getRawQuery().split("&")) query.put(pair.split("=")[0], pair.split("=")[1]);
        String signature = query.remove("X-Amz-Signature"), date = query.get("X-Amz-Date");
        query.remove("User-Agent");
        StringJoiner sorted = new StringJoiner("&");
        query.forEach((name, value) -> sorted.add(name + "=" + value));
        String scope = date.substring(0, 8) + "/eu-west-1/kafka-cluster/aws4_request";
        try {
            String request = "GET\n/\n" + sorted + "\nhost:" + url.getHost() + "\n\nhost\n" + sha256("");
            byte[] key = ("AWS4" + SECRET_KEY).getBytes(UTF_8);
            for (String part : scope.split("/")) key = hmac(key, part);
            byte[] expected = hmac(key, "AWS4-HMAC-SHA256\n" + date + "\n" + scope + "\n" + sha256(request));
            return URLDecoder.decode(query.get("Action"), UTF_8).equals("kafka-cluster:Connect")
                    && HexFormat.of().formatHex(expected).equals(signature);
        } catch (GeneralSecurityException error) {
            throw new IllegalStateException(error);
        }
    }

    private static String sha256(String text) throws GeneralSecurityException {
        return HexFormat.of().formatHex(MessageDigest.getInstance("SHA-256").digest(text.getBytes(UTF_8)));
    }

    private static byte[] hmac(byte[] key, String text) throws GeneralSecurityException {
        Mac mac = Mac.getInstance("HmacSHA256");
        mac.init(new SecretKeySpec(key, "HmacSHA256"));
        return mac.doFinal(text.getBytes(UTF_8));
    }

    public void configure(Map<String, ?> properties, String mechanism, List<AppConfigurationEntry> entries) {}

    public void close() {}
}
