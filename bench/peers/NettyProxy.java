import io.netty.bootstrap.*;
import io.netty.channel.*;
import io.netty.channel.nio.NioEventLoopGroup;
import io.netty.channel.socket.nio.*;

/** A TCP proxy on one event loop: pooled buffers, one flush a read, and no reading while the other side is full. */
public class NettyProxy {
  static class Relay extends ChannelInboundHandlerAdapter {
    final Channel other;

    Relay(Channel other) { this.other = other; }

    @Override public void channelRead(ChannelHandlerContext context, Object bytes) { other.write(bytes, other.voidPromise()); }
    @Override public void channelReadComplete(ChannelHandlerContext context) { other.flush(); }
    @Override public void channelWritabilityChanged(ChannelHandlerContext context) {
      other.config().setAutoRead(context.channel().isWritable());
    }
    @Override public void channelInactive(ChannelHandlerContext context) { other.close(); }
    @Override public void exceptionCaught(ChannelHandlerContext context, Throwable cause) { context.close(); }
  }

  public static void main(String[] args) throws Exception {
    int backend = Integer.parseInt(System.getenv("BENCH_BACKEND"));
    // With the default of 64 KiB, it would stop reading after every read.
    WriteBufferWaterMark marks = new WriteBufferWaterMark(1 << 19, 1 << 20);
    new ServerBootstrap().group(new NioEventLoopGroup(1)).channel(NioServerSocketChannel.class)
        .childOption(ChannelOption.AUTO_READ, false).childOption(ChannelOption.WRITE_BUFFER_WATER_MARK, marks)
        .childHandler(new ChannelInitializer<Channel>() {
          @Override protected void initChannel(Channel near) {
            ChannelFuture dialled = new Bootstrap().group(near.eventLoop()).channel(NioSocketChannel.class)
                .option(ChannelOption.WRITE_BUFFER_WATER_MARK, marks).handler(new Relay(near)).connect("127.0.0.1", backend);
            near.pipeline().addLast(new Relay(dialled.channel()));
            dialled.addListener(done -> near.config().setAutoRead(true));
          }
        }).bind("127.0.0.1", Integer.parseInt(args[1])).sync();
  }
}
