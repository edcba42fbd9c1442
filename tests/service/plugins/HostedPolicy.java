import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** Forbids small segments and a dirty ratio, as hosted clusters do. Some names get stricter rules. */
public class HostedPolicy implements CreateTopicPolicy {
    public void validate(RequestMetadata request) {
        Map<String, String> config = request.configs();
        if (Long.parseLong(config.getOrDefault("segment.bytes", "1073741824")) < 52428800)
            throw new PolicyViolationException("segment.bytes must be at least 52428800.");
        if (config.containsKey("min.cleanable.dirty.ratio"))
            throw new PolicyViolationException("min.cleanable.dirty.ratio cannot be set.");
        if (request.topic().contains("fixed-isr") && config.containsKey("min.insync.replicas"))
            throw new PolicyViolationException("min.insync.replicas cannot be set.");
        if (request.topic().contains("uncompacted") && config.containsKey("cleanup.policy"))
            throw new PolicyViolationException("cleanup.policy cannot be set.");
    }

    public void configure(Map<String, ?> properties) {}

    public void close() {}
}
